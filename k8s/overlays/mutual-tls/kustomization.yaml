# Production, with clients known by their certificates: the secret fetfit-clients holds ca.crt, not tokens.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../production]
patches:
  - patch: |
      apiVersion: apps/v1
      kind: Deployment
      metadata: {name: fetfit}
      spec:
        template:
          spec:
            containers:
              - name: server
                env:
                  - {name: FETFIT_TOKENS_FILE, $patch: delete}
                  - {name: FETFIT_TLS_CLIENT_CA, value: /etc/fetfit/clients/ca.crt}

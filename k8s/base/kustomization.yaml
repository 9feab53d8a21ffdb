apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fetfit
resources:
  - namespace.yaml
  - server.yaml
  - ray-cluster.yaml
  - network-policy.yaml

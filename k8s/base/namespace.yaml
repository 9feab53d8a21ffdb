apiVersion: v1
kind: Namespace
metadata:
  name: fetfit
  labels:
    pod-security.kubernetes.io/enforce: restricted

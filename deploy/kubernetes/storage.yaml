# The campaign's folder. The driver and every worker mount it, so the storage class must allow ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: linkgasp-runs
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: { storage: 20Gi }

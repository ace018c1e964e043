apiVersion: v1
kind: ConfigMap
metadata:
  name: linkgasp-campaign
data:
  campaign.toml: |
    [system]
    load = "satellite"

    [campaign]
    directory = "/runs/satellite"
    initial = 12
    budget = 90

    [cluster]
    address = "tls://linkgasp-scheduler:8786"
    tls = { ca_file = "/tls/ca.pem", cert = "/tls/cert.pem", key = "/tls/key.pem" }
---
# A driver that is evicted is started again, and resumes.
apiVersion: batch/v1
kind: Job
metadata:
  name: linkgasp-driver
spec:
  backoffLimit: 20
  template:
    spec:
      restartPolicy: OnFailure
      securityContext: { runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: driver
          image: linkgasp:0.3.0
          command: [linkgasp, run, /campaign/campaign.toml]
          volumeMounts:
            - { name: campaign, mountPath: /campaign, readOnly: true }
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: runs, mountPath: /runs }
      volumes:
        - { name: campaign, configMap: { name: linkgasp-campaign } }
        - { name: tls, secret: { secretName: linkgasp-tls } }
        - { name: runs, persistentVolumeClaim: { claimName: linkgasp-runs } }

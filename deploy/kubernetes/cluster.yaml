# Needs the Dask operator, the image of deploy/docker/Dockerfile where the nodes can pull it, and a secret:
#     ../scheduler/make-certificates.sh tls
#     kubectl create secret generic linkgasp-tls --from-file=tls
#     kubectl apply -f .
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: linkgasp
spec:
  scheduler:
    spec:
      securityContext: { runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: scheduler
          image: linkgasp:0.3.0
          command: [scheduler.sh, /tls, $(POD_IP), "8786", "$(POD_IP):8787"]
          env:
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
          ports:
            - { name: tcp-comm, containerPort: 8786, protocol: TCP }
            - { name: http-dashboard, containerPort: 8787, protocol: TCP }
          readinessProbe:
            tcpSocket: { port: tcp-comm }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
      volumes:
        - { name: tls, secret: { secretName: linkgasp-tls } }
    service:
      type: ClusterIP
      selector: { dask.org/cluster-name: linkgasp, dask.org/component: scheduler }
      ports:
        - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
        # The operator cannot scale down unless this answers. Having no key, it then removes the newest workers.
        - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
  worker:
    replicas: 4
    spec:
      securityContext: { runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: worker
          image: linkgasp:0.3.0
          command: [worker.sh, /tls, "tls://linkgasp-scheduler:8786", $(POD_IP), "1"]
          env:
            - { name: POD_IP, valueFrom: { fieldRef: { fieldPath: status.podIP } } }
          resources:
            requests: { cpu: "1", memory: 1Gi }
          volumeMounts:
            - { name: tls, mountPath: /tls, readOnly: true }
            - { name: runs, mountPath: /runs }
      volumes:
        - { name: tls, secret: { secretName: linkgasp-tls } }
        - { name: runs, persistentVolumeClaim: { claimName: linkgasp-runs } }

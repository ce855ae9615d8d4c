# Not tested in a cluster. See docs/production.md for the secret that it needs.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: brazier
spec:
  replicas: 3
  selector:
    matchLabels: { app: brazier }
  template:
    metadata:
      labels: { app: brazier }
    spec:
      terminationGracePeriodSeconds: 30
      securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
      containers:
        - name: brazier
          image: brazier:0.2.0 # Build it from the Dockerfile and push it to your registry.
          args: ["serve"]
          ports:
            - { name: http, containerPort: 5001 }
          env:
            - name: BRAZIER__SERVER__BASE_URL
              value: https://fhir.example.org
            - name: BRAZIER__SERVER__TRUSTED_PROXIES
              value: 10.0.0.0/8 # The addresses of your ingress.
            - name: BRAZIER__AUTH__SIGNING__PRIVATE_KEY_FILE
              value: /run/secrets/brazier/signing.pem
            - name: BRAZIER__STORAGE__URL
              valueFrom:
                secretKeyRef: { name: brazier, key: database-url }
            - name: BRAZIER__AUTH__SIGNING__ENCRYPTION_KEY
              valueFrom:
                secretKeyRef: { name: brazier, key: encryption-key }
            - name: BRAZIER__METRICS__TOKEN
              valueFrom:
                secretKeyRef: { name: brazier, key: metrics-token }
          volumeMounts:
            - { name: signing-key, mountPath: /run/secrets/brazier, readOnly: true }
            - { name: tmp, mountPath: /tmp }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 3
          resources:
            requests: { cpu: 500m, memory: 512Mi }
          securityContext: { allowPrivilegeEscalation: false, readOnlyRootFilesystem: true }
      volumes:
        # The root file system is read-only. `restore` keeps a working copy of the backup here.
        - name: tmp
          emptyDir: {}
        - name: signing-key
          secret:
            secretName: brazier
            defaultMode: 0440
            items:
              - { key: signing.pem, path: signing.pem }
---
apiVersion: v1
kind: Service
metadata:
  name: brazier
spec:
  selector: { app: brazier }
  ports:
    - { name: http, port: 80, targetPort: http }

# Set the image and the variables, and make the secret first:
#   kubectl create secret generic stagedoor --from-literal=SSO_DATABASE_URL=postgresql://... \
#     --from-literal=SSO_ADMIN_TOKEN=... --from-literal=SSO_SITE_TOKEN=... \
#     --from-literal=SSO_SECRET_KEY=... --from-literal=SSO_SMTP_URL=smtps://...
apiVersion: v1
kind: ConfigMap
metadata:
  name: stagedoor
data:
  SSO_BASE_URL: https://sso.example.com
  SSO_SITE_URL: https://site.example.com/
  SSO_TRUSTED_PROXIES: 10.0.0.0/8  # Narrow this to your ingress controller's addresses.
  SSO_SHUTDOWN_DELAY_SECONDS: "15"
---
# A new pod would migrate by itself, but a probe could kill it during a long migration.
apiVersion: batch/v1
kind: Job
metadata:
  name: stagedoor-migrate
spec:
  ttlSecondsAfterFinished: 600  # A job cannot be changed, so it must be gone by the next upgrade.
  template:
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: migrate
          image: stagedoor:0.2.0
          args: [migrate]
          envFrom:
            - secretRef: {name: stagedoor}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stagedoor
spec:
  replicas: 2
  strategy:
    rollingUpdate: {maxUnavailable: 0}
  selector:
    matchLabels: {app: stagedoor}
  template:
    metadata:
      labels: {app: stagedoor}
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      containers:
        - name: stagedoor
          image: stagedoor:0.2.0
          ports:
            - {name: http, containerPort: 8000}
          envFrom:
            - configMapRef: {name: stagedoor}
            - secretRef: {name: stagedoor}
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart does not cure a database outage.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 2
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 1Gi}
          securityContext:
            runAsNonRoot: true
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            seccompProfile: {type: RuntimeDefault}
          volumeMounts:
            - {name: temporary, mountPath: /tmp}
      volumes:
        - {name: temporary, emptyDir: {}}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stagedoor
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app: stagedoor}
---
apiVersion: v1
kind: Service
metadata:
  name: stagedoor
spec:
  selector: {app: stagedoor}
  ports:
    - {name: http, port: 80, targetPort: http}

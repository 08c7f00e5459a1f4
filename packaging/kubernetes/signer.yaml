# One signer on one SQLite home. docs/install.md has the steps.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: pawl
spec:
  # A StatefulSet, unlike a Deployment, waits for the old pod to end before it starts the new one.
  replicas: 1
  serviceName: pawl
  selector:
    matchLabels: { app: pawl }
  template:
    metadata:
      labels: { app: pawl }
    spec:
      terminationGracePeriodSeconds: 30
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: pawl
          image: localhost/pawl:0.1.0
          env:
            # Pawl looks here for the files "passphrase" and "pin".
            - { name: CREDENTIALS_DIRECTORY, value: /run/secrets/pawl }
          ports:
            - { name: metrics, containerPort: 26661 }
          # No probe asks /readyz: a restart mends nothing that it reports, and an unready pod would hold up an update.
          startupProbe:
            httpGet: { path: /healthz, port: metrics }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: home, mountPath: /var/lib/pawl }
            - { name: secrets, mountPath: /run/secrets/pawl, readOnly: true }
      volumes:
        # One named claim, not a template. A second replica would ask for this same volume, and never be scheduled.
        - name: home
          persistentVolumeClaim: { claimName: pawl-home }
        - name: secrets
          secret: { secretName: pawl, defaultMode: 288 } # 0440
---
apiVersion: v1
kind: Service
metadata:
  name: pawl
spec:
  clusterIP: None
  selector: { app: pawl }
  ports:
    - { name: metrics, port: 26661 }

# Makes the home, once. It is no part of the signer's pod: on a volume that was lost, the signer must stop, not start afresh.
apiVersion: v1
kind: Pod
metadata:
  name: pawl-init
spec:
  restartPolicy: Never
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
      args:
        - init
        - --chain=my-chain-1
        - --node=tcp://my-node:26659
        - --metrics=0.0.0.0:26661
        - --passphrase-file=/run/secrets/pawl/passphrase
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
      volumeMounts:
        - { name: home, mountPath: /var/lib/pawl }
        - { name: secrets, mountPath: /run/secrets/pawl, readOnly: true }
  volumes:
    - name: home
      persistentVolumeClaim: { claimName: pawl-home }
    - name: secrets
      secret: { secretName: pawl, defaultMode: 288 } # 0440

# The home's volume. It is in a file of its own, so that deleting the signer does not delete the key and the sign state.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: pawl-home
spec:
  # One pod in the whole cluster. ReadWriteOnce would let in every pod on one machine.
  accessModes: [ReadWriteOncePod]
  resources:
    requests:
      storage: 5Gi

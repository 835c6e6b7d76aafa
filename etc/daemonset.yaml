# An example: one latchd on each node that is labelled latchd=yes, on the node's own network.
# It asks for what the container in docs/operating.md has, but has never been run in a cluster.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: latchd
spec:
  selector:
    matchLabels: {app: latchd}
  # The old pod must go before the new one comes. Its calls go on in the kernel meanwhile.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate: {maxSurge: 0, maxUnavailable: 1}
  template:
    metadata:
      labels: {app: latchd}
    spec:
      nodeSelector: {latchd: "yes"}
      hostNetwork: true
      automountServiceAccountToken: false
      containers:
        - name: latchd
          image: registry.example.org/latchd:0.2.0
          env:
            - name: NODE_IP
              valueFrom:
                fieldRef: {fieldPath: status.hostIP}
          args:
            # Behind a one-to-one NAT, add the public address: $(NODE_IP)!203.0.113.9
            - --interface=$(NODE_IP)
            # This serves a proxy on the node's own network. The protocol has no authentication, so
            # put a firewall before any other address.
            - --listen-ng=127.0.0.1:2223
            - --listen-http=127.0.0.1:2225
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: 2225, path: /healthz}
          securityContext:
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [NET_ADMIN, SYS_ADMIN]
          volumeMounts:
            - {name: pins, mountPath: /pins}
            - {name: run, mountPath: /run/latchd}
      volumes:
        - name: pins
          hostPath: {path: /sys/fs/bpf/latchd, type: DirectoryOrCreate}
        - name: run
          hostPath: {path: /run/latchd, type: DirectoryOrCreate}

# Two relays. Set the image, the master key, the sync URL and your outside peers.
apiVersion: v1
kind: ConfigMap
metadata:
  name: warnrelay
data:
  WARNRELAY_TRUST__MASTER_KEY: REPLACE-WITH-THE-MASTER-PUBLIC-KEY
  WARNRELAY_INFO__LISTEN: "[::]:9278"
  WARNRELAY_SUBSCRIBERS__MAX: "100000"
  # Each pod lists itself too, and sends itself nothing.
  WARNRELAY_PEERS: >-
    [{"address": "warnrelay-0.warnrelay-pods"}, {"address": "warnrelay-1.warnrelay-pods"}]
  WARNRELAY_SYNC__URLS: >-
    ["https://registry.example.org",
     "http://warnrelay-0.warnrelay-pods:9278", "http://warnrelay-1.warnrelay-pods:9278"]
---
apiVersion: v1
kind: Service
metadata:
  name: warnrelay-pods
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app: warnrelay}
  ports:
    - {name: http, port: 9277}
    - {name: info, port: 9278}
---
apiVersion: v1
kind: Service
metadata:
  name: warnrelay
spec:
  type: LoadBalancer
  externalTrafficPolicy: Local  # keeps source addresses, on which peers and subscribers depend
  selector: {app: warnrelay}
  ports:
    - {name: warn, port: 9276, protocol: UDP}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: warnrelay
spec:
  serviceName: warnrelay-pods
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: warnrelay}
  template:
    metadata:
      labels: {app: warnrelay}
    spec:
      enableServiceLinks: false  # the relays find each other by DNS
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app: warnrelay}
      containers:
        - name: relay
          image: registry.example.org/warnrelay:0.2.0
          envFrom:
            - configMapRef: {name: warnrelay}
          ports:
            - {name: warn, containerPort: 9276, protocol: UDP}
            - {name: http, containerPort: 9277}
            - {name: info, containerPort: 9278}
          # Not /healthz: a relay with a failing disk still relays, and must not be restarted.
          startupProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 128Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /var/lib/warnrelay}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}

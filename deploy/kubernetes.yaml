# Three brokers: set the image, make the Secret as in docs/deploy.md, then kubectl apply -f deploy/kubernetes.yaml
apiVersion: v1
kind: Service
metadata:
  name: viewlog
spec:
  clusterIP: None
  # No broker is ready until the founders have found each other by these names.
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: viewlog}
  ports:
    - {name: kafka, port: 9092, targetPort: kafka}
    - {name: http, port: 8082, targetPort: http}
    - {name: peer, port: 9192, targetPort: peer}
---
# Any ready broker: for clients to start from, and for scraping /metrics/cluster once.
apiVersion: v1
kind: Service
metadata:
  name: viewlog-bootstrap
spec:
  selector: {app.kubernetes.io/name: viewlog}
  ports:
    - {name: kafka, port: 9092, targetPort: kafka}
    - {name: http, port: 8082, targetPort: http}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: viewlog
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/name: viewlog}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: viewlog
spec:
  serviceName: viewlog
  replicas: 3
  # Started in order, the first broker would wait for ever for the others.
  podManagementPolicy: Parallel
  # A restarted broker gets this long to catch up before the next one stops.
  minReadySeconds: 30
  selector:
    matchLabels: {app.kubernetes.io/name: viewlog}
  template:
    metadata:
      labels: {app.kubernetes.io/name: viewlog}
    spec:
      terminationGracePeriodSeconds: 15
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: {app.kubernetes.io/name: viewlog}
      containers:
        - name: broker
          image: viewlog
          imagePullPolicy: IfNotPresent
          env:
            - name: POD
              valueFrom: {fieldRef: {fieldPath: metadata.name}}
            - name: NAMESPACE
              valueFrom: {fieldRef: {fieldPath: metadata.namespace}}
            # These are for logctl in the pod.
            - {name: VIEWLOG_CA_CERT, value: /etc/viewlog/ca.pem}
            - {name: VIEWLOG_SERVER_NAME, value: viewlog-bootstrap.$(NAMESPACE).svc}
            - {name: VIEWLOG_USER, value: admin}
            - {name: VIEWLOG_PASSWORD_FILE, value: /etc/viewlog/admin-password}
          args:
            - --id=hostname
            - --data-dir=/var/lib/viewlog
            - --listen=0.0.0.0:9092
            - --advertise=$(POD).viewlog.$(NAMESPACE).svc:9092
            - --http-listen=0.0.0.0:8082
            - --peer-listen=0.0.0.0:9192
            - --peer-advertise=$(POD).viewlog.$(NAMESPACE).svc:9192
            # These are the founders, whatever replicas is: further pods join through them.
            - --peers=0=viewlog-0.viewlog:9192,1=viewlog-1.viewlog:9192,2=viewlog-2.viewlog:9192
            - --tls-cert=/etc/viewlog/broker.pem
            - --tls-key=/etc/viewlog/broker.key
            - --peer-ca=/etc/viewlog/ca.pem
            - --admin-password-file=/etc/viewlog/admin-password
            - --log-format=json
          ports:
            - {name: kafka, containerPort: 9092}
            - {name: http, containerPort: 8082}
            - {name: peer, containerPort: 9192}
          # /healthz answers during recovery too, so a long one needs no startup probe.
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: HTTPS}
            periodSeconds: 5
            timeoutSeconds: 3
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/viewlog}
            # Without a subPath, a change to the Secret reaches the running broker.
            - {name: secrets, mountPath: /etc/viewlog, readOnly: true}
      volumes:
        - name: secrets
          secret: {secretName: viewlog, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 100Gi}

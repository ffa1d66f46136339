# /etc/viewlog/broker.yaml, the same on hosts viewlog-1, viewlog-2 and viewlog-3.
# Clients are told to dial the host's name; set advertise if they cannot resolve it.
id: hostname
data-dir: /var/lib/viewlog
listen: 0.0.0.0:9092
http-listen: 0.0.0.0:8082
peer-listen: 0.0.0.0:9192
peers:
  1: viewlog-1:9192
  2: viewlog-2:9192
  3: viewlog-3:9192
# These files are those of docs/security.md, with each host's own certificate and key.
tls-cert: /etc/viewlog/broker.pem
tls-key: /etc/viewlog/broker.key
peer-ca: /etc/viewlog/ca.pem
admin-password-file: /etc/viewlog/admin-password

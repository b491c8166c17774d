# Three relays, a mirror of the registry, and Prometheus. docs/deployment.md has the steps.
# MASTER_KEY is the master public key, and REGISTRY the master's `public` folder.

x-relay: &relay
  image: warnrelay
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  WARNRELAY_TRUST__MASTER_KEY: ${MASTER_KEY:?the master public key}
  WARNRELAY_INFO__LISTEN: "[::]:9278"

services:
  relay-a:
    <<: *relay
    environment:
      <<: *settings
      WARNRELAY_PEERS: '[{"address": "relay-b"}, {"address": "relay-c"}]'
      WARNRELAY_SYNC__URLS: '["http://registry:8000", "http://relay-b:9278"]'
    ports: ["9276:9276/udp", "127.0.0.1:9277:9277"]
    volumes: [{type: volume, source: a, target: /var/lib/warnrelay}]

  relay-b:
    <<: *relay
    environment:
      <<: *settings
      WARNRELAY_PEERS: '[{"address": "relay-a"}, {"address": "relay-c"}]'
      WARNRELAY_SYNC__URLS: '["http://registry:8000", "http://relay-c:9278"]'
    volumes: [{type: volume, source: b, target: /var/lib/warnrelay}]

  relay-c:
    <<: *relay
    environment:
      <<: *settings
      WARNRELAY_PEERS: '[{"address": "relay-a"}, {"address": "relay-b"}]'
      WARNRELAY_SYNC__URLS: '["http://registry:8000", "http://relay-a:9278"]'
    volumes: [{type: volume, source: c, target: /var/lib/warnrelay}]

  registry:
    <<: *relay
    entrypoint: [python3, -m, http.server, "8000", --directory, /public]
    command: []
    stop_signal: SIGINT
    healthcheck: {disable: true}
    volumes: ["${REGISTRY:?the master's public folder}:/public:ro"]

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

# Mount these in the long form: Compose reads "a:/var" as a path on a Windows drive.
volumes: {a: {}, b: {}, c: {}}

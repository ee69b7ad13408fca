# A live demo of many stations: three publish to an MQTT broker, and Bob subscribes to it.
#
#   docker compose -f docker-compose.stations.yml up
#
# Watch it at http://localhost:8000. Within a minute or two, west drifts and south goes quiet.

x-container: &container
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    options: {max-size: 10m, max-file: "3"}

x-service: &service
  <<: *container
  build: {context: ., args: {EXTRAS: mqtt}}
  tmpfs: [/tmp]
  # Each runs a made-up logger, with the options in LOGGER, beside the service that follows its file.
  entrypoint:
    - sh
    - -c
    - python /demo/logger.py /state/log.csv $$LOGGER & exec corrwire "$$@"
    - corrwire

x-settings: &settings
  CORRWIRE_SOURCE: /state/log.csv
  CORRWIRE_KEY: time
  CORRWIRE_PROFILE: window=10s,step=250ms,fit
  CORRWIRE_RETENTION: 1d

x-station: &station
  <<: *service
  depends_on:
    bob: {condition: service_healthy}

services:
  # Its port is not published, so only these containers reach it.
  broker:
    <<: *container
    image: eclipse-mosquitto:2
    user: "1883"
    entrypoint: [sh, -c, 'echo "$$SETTINGS" >/tmp/settings && exec mosquitto -c /tmp/settings']
    environment:
      SETTINGS: |
        listener 1883
        allow_anonymous true
        persistence true
        persistence_location /mosquitto/data/
        autosave_interval 1
        max_queued_messages 100000
    tmpfs: [/tmp]
    volumes: ["broker-data:/mosquitto/data"]

  bob:
    <<: *service
    command: bob --follow --senders /demo/senders.toml --mqtt mqtt://broker/corrwire/+
    environment: {<<: *settings, CORRWIRE_ALLOW_OPEN: "true"}
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["stations-bob:/state", "./monitoring/demo:/demo:ro"]
    depends_on: [broker]

  # A station needs no API of her own here, so it stays inside her container.
  north:
    <<: *station
    command: alice --host 127.0.0.1 --bytes 24 --bob mqtt://broker/corrwire/north
    environment: *settings
    volumes: ["stations-north:/state", "./monitoring/demo:/demo:ro"]

  south:
    <<: *station
    command: alice --host 127.0.0.1 --link iridium-50 --bob mqtt://broker/corrwire/south
    environment: {<<: *settings, LOGGER: --stop-after 35}
    volumes: ["stations-south:/state", "./monitoring/demo:/demo:ro"]

  west:
    <<: *station
    command: alice --host 127.0.0.1 --link lorawan-51 --bob mqtt://broker/corrwire/west
    environment: {<<: *settings, LOGGER: --drift 0.06}
    volumes: ["stations-west:/state", "./monitoring/demo:/demo:ro"]

volumes:
  broker-data:
  stations-bob:
  stations-north:
  stations-south:
  stations-west:

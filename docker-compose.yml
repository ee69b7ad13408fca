# A live demo: a synthetic pair whose correlation swings between -0.3 and 0.9 every two minutes.
# Watch it at http://localhost:8000. For your own files, add docker-compose.files.yml.

x-service: &service
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    options: {max-size: 10m, max-file: "3"}

# The ports are published on loopback only. Set tokens before publishing them further.
x-settings: &settings
  CORRWIRE_ALLOW_OPEN: "true"
  CORRWIRE_SEND_TOKEN: ${CORRWIRE_SEND_TOKEN:-}
  CORRWIRE_RETENTION: ${CORRWIRE_RETENTION:-1d}

services:
  bob:
    <<: *service
    command: bob synthetic:gaussian,seed=1,rate=2000,rho=0.3,drift=0.6,period=240000
    environment:
      <<: *settings
      CORRWIRE_READ_TOKEN: ${CORRWIRE_READ_TOKEN:-}
      CORRWIRE_ALLOW_HOST: bob
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["bob-state:/state"]

  alice:
    <<: *service
    command: alice synthetic:gaussian,seed=1,rate=2000 --window 4000 --target sample --bytes 115
    environment:
      <<: *settings
      CORRWIRE_ALICE_TOKEN: ${CORRWIRE_ALICE_TOKEN:-}
      CORRWIRE_BOB: http://bob:8000
      CORRWIRE_PORT: "8001"
    ports: ["127.0.0.1:8001:8001"]
    volumes: ["alice-state:/state"]
    depends_on:
      bob: {condition: service_healthy}

volumes:
  alice-state:
  bob-state:

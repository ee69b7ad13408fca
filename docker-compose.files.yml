# Your own file on each side. Each container is given only its own.
#
#   ALICE_FILE=./seattle.csv BOB_FILE=./sf.csv \
#     docker compose -f docker-compose.yml -f docker-compose.files.yml up
#
# ALICE_OPTIONS and BOB_OPTIONS add flags, such as "--key date --columns temp".

services:
  bob:
    command: bob "/data/${BOB_FILE:?set BOB_FILE to the path of a file}" ${BOB_OPTIONS:-}
    environment: &kept
      CORRWIRE_RETENTION: ${CORRWIRE_RETENTION:-90d}
    volumes:
      - {type: bind, source: "${BOB_FILE}", target: "/data/${BOB_FILE}", read_only: true}
      - bob-files-state:/state

  alice:
    command: alice "/data/${ALICE_FILE:?set ALICE_FILE to the path of a file}" --send-on-start ${ALICE_OPTIONS:-}
    environment: *kept
    volumes:
      - {type: bind, source: "${ALICE_FILE}", target: "/data/${ALICE_FILE}", read_only: true}
      - alice-files-state:/state

# Apart from the demo's, whose windows and history are about other rows.
volumes:
  alice-files-state:
  bob-files-state:

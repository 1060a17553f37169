#!/bin/sh
# A CI step, for after the canary is deployed: ci.sh RELEASE
# Set PAIRWATCH_URL, and the gate's token as PAIRWATCH_TOKEN. Put your own commands for the echoes.

pairwatch gate checkout --release "$1" --timeout "${GATE_SECONDS:-1800}"
status=$?
case $status in
  0) echo "promote $1" ;;
  1) echo "roll back $1: it is outside the limits" ;;
  *) echo "roll back $1: the agent is down, refused the request, or did not decide in time" ;;
esac
exit $status

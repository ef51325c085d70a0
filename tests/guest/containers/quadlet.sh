# Podman runs a leaking container in a unit.
# Right: `check` refuses the container and names the unit, and watching that unit saves it.
. ./engine.sh podman || exit 2

mkdir -p /run/containers/systemd
printf '%s\n' '[Container]' Image=rejuvd ContainerName=app Network=none 'Exec=leak --rate 2MiB' \
  'PodmanArgs=--memory 100m --memory-swap 100m' '[Service]' Restart=always > /run/containers/systemd/app.container
units+=(app.service)
CLEAN_UP+='; rm -r /run/containers/systemd'
systemctl daemon-reload
watch app
table app > by-name.toml
said=$(rejuvd -c by-name.toml check 2>&1) && wrong "check accepts the container"
[[ $said = *'unit = "app.service"'* ]] || wrong "check says: $said"
expect_restarts_in_time app
right "planned restarts at $(ages app), and no OOM kill"

# A Podman container is restarted, OOM-killed and stopped, and its engine is restarted.
# Right: only the OOM kill is a failure.
. ./engine.sh podman || exit 2

expect_endings_told_apart

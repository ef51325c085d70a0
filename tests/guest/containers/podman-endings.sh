# A Podman container is restarted, OOM-killed and stopped, and its engine is restarted.
# Right: only the OOM kill is a failure.
ENGINE=podman
. ./engine.sh || exit 2

expect_endings_told_apart

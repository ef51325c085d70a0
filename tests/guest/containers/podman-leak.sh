# A Podman container leaks under a limit that file cache has mostly filled. rejuvd runs in its sandbox.
# Right: it is restarted shortly before the kernel would kill it, and not for the cache.
. ./engine.sh podman || exit 2

expect_leak_saved

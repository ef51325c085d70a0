# The Compose example, in which rejuvd has only Docker's socket.
# Right: the leaking service is restarted before the kernel kills it.
. ./engine.sh docker || exit 2

docker compose -p demo -f compose.yaml up -d >/dev/null 2>&1 || not_staged "Compose failed"
rejuvd() { docker exec demo-rejuvd-1 rejuvd "$@"; }
within 180 '(($(kills) > 0 || $(restarts demo:leaky) >= 2))'
(($(kills) == 0)) || wrong "OOM kill after $(restarts demo:leaky) planned restarts"
(($(restarts demo:leaky) >= 2)) || wrong "$(restarts demo:leaky) planned restarts in 180 s"
right "planned restarts at $(ages demo:leaky), and no OOM kill"

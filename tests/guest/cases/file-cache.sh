# Two healthy services keep reading a file that is bigger than their MemoryHigh= and their MemoryMax=.
# Right: they are left alone, although the kernel keeps reclaiming their cache.
. ./lib.sh || exit 2

[ -e /var/tmp/big ] || dd if=/dev/zero of=/var/tmp/big bs=1M count=120 oflag=direct status=none
service high "$LEAK --hold 45 --read /var/tmp/big" MemoryHigh=70M
service max "$LEAK --hold 45 --read /var/tmp/big" MemoryMax=70M
start high max
hits() { awk -v kind="$1" '$1 == kind { print $2 }' "/sys/fs/cgroup/system.slice/$1.service/memory.events"; }
within 60 '(($(hits high) > 0 && $(hits max) > 0))' || not_staged "the cache did not reach the limits"
# Only now, since a warm-up on a slow guest rightly gets a forecast.
watch high max
sleep 45
expect_left_alone high
expect_left_alone max
right "left alone after reaching their limits $(hits high) and $(hits max) times"

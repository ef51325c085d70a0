#!/bin/sh
# Under .ci/with-systemd, sends every write of dpkg to /run, in this mount namespace alone.
# An overlay hides the mounts under it, so those of with-systemd are made again.
set -e
[ "$(cat /run/systemd/container)" = with-systemd ]
for dir in /usr /etc /var/lib /var/cache $(test -L /lib || echo /lib); do
  layers=/run/overlays$dir
  mkdir -p $layers/upper $layers/work
  mount -t overlay -o lowerdir=$dir,upperdir=$layers/upper,workdir=$layers/work overlay $dir
done
mkdir -p /var/lib/rejuvd
for dir in /etc/systemd/system /var/lib/systemd /lib/systemd/system-generators /var/lib/rejuvd; do
  mount -t tmpfs -o mode=755 tmpfs $dir
done
# This systemd does not look in /lib.
mount --bind /run/systemd/system /lib/systemd/system
# Container images forbid packages to start services, or to bring man pages.
rm -rf /usr/sbin/policy-rc.d /etc/dpkg/dpkg.cfg.d/* /etc/rejuvd

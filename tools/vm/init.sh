#!/busybox sh
# shellcheck shell=dash
# The guest's first process. It lays a root together from the host's directories and runs /job/run,
# under systemd if that is its argument.
set -e
/busybox mkdir -p /bin /new /layers
/busybox --install -s /bin
export PATH=/bin

for module in /modules/*; do
	insmod "$module"
done

mount -t tmpfs -o mode=755 root /new
mount -t tmpfs layers /layers
cd /new
mkdir -p dev home job proc root run sys tmp var/cache var/lib var/log var/tmp
chmod 1777 tmp var/tmp
ln -s usr/bin usr/lib usr/lib64 usr/sbin .
ln -s /run var/run
mount -t 9p -o trans=virtio job job
while read -r tag path; do
	layer=/layers/$tag
	mkdir -p "$layer/host" "$layer/changes" "$layer/work" ".$path"
	mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 "$tag" "$layer/host"
	mount -t overlay -o "lowerdir=$layer/host,upperdir=$layer/changes,workdir=$layer/work" \
		"$tag" ".$path"
done </shares

mount -t devtmpfs dev dev
mount -t proc proc proc
mount -t sysfs sys sys
mount -t tmpfs -o mode=755 run run
ln -s /proc/self/fd dev/fd
ip link set lo up

if [ "${1-}" != systemd ]; then
	# This shell also reaps the orphans.
	exec switch_root . /bin/bash /job/run
fi

# None of the host's own services, disks or policies belongs in the guest.
rm -rf etc/systemd/system etc/init.d etc/rc?.d etc/fstab etc/latchd usr/sbin/policy-rc.d
mkdir etc/systemd/system
tr -d - <proc/sys/kernel/random/uuid >etc/machine-id
cat >etc/systemd/system/job.service <<-EOF
	[Service]
	ExecStart=/bin/bash /job/run
EOF
exec switch_root . /lib/systemd/systemd --unit=job.service

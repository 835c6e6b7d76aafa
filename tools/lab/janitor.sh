#!/bin/sh
# Usage: janitor.sh NAME DIRECTORY
#
# Removes the lab NAME once a line, or the end of input, arrives on standard input. The lab's owner
# holds the other end of that pipe, so the lab goes however its owner ends, SIGKILL included.
trap '' HUP INT TERM
name=$1 directory=$2

for_each_host() {
	for path in /run/netns/"$name"-*; do
		[ -e "$path" ] && echo "netns $1 ${path##*/}"
	done | ip -force -batch -
}

read -r _

# A process may fork while it is being killed, so look again until none is left.
while pids=$(for_each_host pids) && [ -n "$pids" ]; do
	# shellcheck disable=SC2086 # one argument per process
	kill -KILL $pids 2>/dev/null
	sleep 0.01
done
for_each_host delete
umount --lazy "$directory" 2>/dev/null
rmdir "$directory"

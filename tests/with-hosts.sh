#!/bin/bash
# Run a command beside four private hosts, h1 to h4:  tests/with-hosts.sh COMMAND...
# Needs root, iproute2 and util-linux. Each host has its own name, network card and shared memory,
# and they share the files. Their switch has no link to the machine's network, and every process
# ends with the command. $MPIOPF_TEST_SSH HOST WORDS... runs a shell command on a host.
set -euo pipefail

if [ -z "${MPIOPF_TEST_SSH:-}" ]; then
    home=$(mktemp -d)
    trap 'rm -rf "$home"' EXIT
    MPIOPF_TEST_SSH=$home/ssh unshare --net --mount --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi
home=$(dirname "$MPIOPF_TEST_SSH")
hosts=(1 2 3 4)

cat >"$MPIOPF_TEST_SSH" <<EOF
#!/bin/bash
while [[ \$1 == -* ]]; do shift; done
exec nsenter --target "\$(cat "$home/\$1.pid")" --net --uts --ipc --mount \\
    sh -c "cd \\"\\\$0\\" && \${*:2}" "\$PWD"
EOF
chmod +x "$MPIOPF_TEST_SSH"

echo "127.0.0.1 localhost $(hostname)" >"$home/hosts"
for i in "${hosts[@]}"; do echo "192.0.2.$i h$i" >>"$home/hosts"; done
mount --bind "$home/hosts" /etc/hosts
ip link set lo up
ip link add switch up type bridge

for i in "${hosts[@]}"; do
    unshare --net --uts --ipc --mount sleep infinity &
    echo $! >"$home/h$i.pid"
    until [ "$(cat /proc/$!/comm)" = sleep ]; do sleep 0.01; done
    ip link add "port$i" up master switch type veth peer eth0 address "02:00:00:00:00:0$i" netns $!
    "$MPIOPF_TEST_SSH" "h$i" "hostname h$i && mount -t tmpfs none /dev/shm &&
        mount -t sysfs none /sys && ip link set lo up &&
        ip address add 192.0.2.$i/24 dev eth0 && ip link set eth0 up"
    # With fixed neighbours, a host that is cut off is silent rather than unreachable.
    for j in "${hosts[@]}"; do
        "$MPIOPF_TEST_SSH" "h$i" ip neighbour add "192.0.2.$j" lladdr "02:00:00:00:00:0$j" dev eth0
    done
done
"$@"

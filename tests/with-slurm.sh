#!/bin/bash
# Run a command beside a private two-node SLURM:  tests/with-slurm.sh COMMAND...
# Needs root, and Debian's slurm-wlm, munge, libpmix-dev and iproute2. Everything runs in a network
# namespace that has only loopback, and is stopped afterwards.
set -euo pipefail

if [ -z "${MPIOPF_TEST_SLURM:-}" ]; then
    MPIOPF_TEST_SLURM=1 exec unshare --net --mount "$0" "$@"
fi
mount -t tmpfs none /dev/shm # MPICH names files there after job numbers, which start again at 1
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, SLURM's address look-ups fail

home=$(mktemp -d)
daemons=()
# shellcheck disable=SC2317  # called by the trap
finish() {
    scancel --me || true
    for _ in $(seq 30); do
        [ -n "$(squeue --noheader)" ] || break
        sleep 1
    done
    for pid in "${daemons[@]}"; do
        if kill "$pid"; then wait "$pid" || true; fi
    done
    rm -rf "$home"
}
trap finish EXIT

chmod 755 "$home"
mkdir "$home"/{state,n1,n2}
mungekey --create --keyfile "$home/munge.key"
echo "CgroupPlugin=cgroup/v1" >"$home/cgroup.conf" # detection fails where no cgroup is mounted
export SLURM_CONF=$home/slurm.conf
cat >"$SLURM_CONF" <<EOF
ClusterName=mpiopf
SlurmUser=root
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
# A requeued job is held for as long as its credential lives.
AuthInfo=socket=$home/munge.socket,cred_expire=10
SchedulerParameters=sched_interval=1,batch_sched_delay=0
KillWait=10
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
StateSaveLocation=$home/state
SlurmctldPidFile=$home/controller.pid
SlurmdPidFile=$home/%n.pid
SlurmdSpoolDir=$home/%n
TmpFS=$home/%n
NodeName=n[1-2] NodeHostname=localhost NodeAddr=127.0.0.1 Port=[17001-17002] CPUs=8
PartitionName=test Nodes=ALL Default=YES State=UP
EOF
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo

launch() {
    "$@" >>"$home/daemons.log" 2>&1 &
    daemons=("$!" "${daemons[@]}") # stopped in reverse order
}
launch munged --foreground --socket "$home/munge.socket" --key-file "$home/munge.key" \
    --pid-file "$home/munge.pid" --seed-file "$home/munge.seed"
sleep 1
launch slurmctld -D
launch slurmd -D -N n1
launch slurmd -D -N n2
for _ in $(seq 60); do
    if [ "$(sinfo --noheader --states idle --format %D)" = 2 ]; then
        "$@"
        exit
    fi
    sleep 1
done
cat "$home/daemons.log" >&2
exit 1

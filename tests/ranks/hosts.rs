//! Runs across two hosts, which are network namespaces of this test's own. Making them needs root.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use crate::agreement::job;
use crate::job::{Job, PROGRAM, mpirun};
use crate::resume::{LONG_STEPS, rows_kept, saving_always};

/// From the range that is set aside for testing networks.
const ADDRESSES: [&str; 2] = ["198.18.0.1", "198.18.0.2"];
const NETWORK: &str = "198.18.0.0/24";

/// Two namespaces, and one link between them.
struct Hosts([String; 2]);

#[track_caller]
fn ip(arguments: &str) {
    assert!(Command::new("ip").args(arguments.split(' ')).status().unwrap().success(), "ip {arguments}");
}

impl Hosts {
    fn new() -> Self {
        let hosts = Self(["a", "b"].map(|name| format!("estimark-{}-{name}", std::process::id())));
        let [first, second] = &hosts.0;
        hosts.0.iter().for_each(|host| ip(&format!("netns add {host}")));
        ip(&format!("-n {first} link add wire type veth peer name wire netns {second}"));
        for (host, address) in hosts.0.iter().zip(ADDRESSES) {
            ip(&format!("-n {host} address add {address}/24 dev wire"));
            ip(&format!("-n {host} link set lo up"));
        }
        hosts.set_link("up");
        hosts
    }

    fn set_link(&self, state: &str) {
        self.0.iter().for_each(|host| ip(&format!("-n {host} link set wire {state}")));
    }

    /// The program with two ranks on the first host, and one on the second. A script stands in for `ssh`.
    fn program(&self, job: &Job) -> Command {
        let [first, second] = &self.0;
        let agent = job.path().join("agent");
        let script =
            format!("#!/bin/sh\nshift\nexec ip netns exec {second} unshare --uts sh -c \"hostname second && $*\"\n");
        std::fs::write(&agent, script).unwrap();
        std::fs::set_permissions(&agent, PermissionsExt::from_mode(0o755)).unwrap();
        let slots = format!("{}:2,{}:1", ADDRESSES[0], ADDRESSES[1]);
        let words = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect();
        let options = ["--host", &slots, "-x", "ESTIMARK_CHECKPOINT_SECONDS", PROGRAM];
        let mut command = job.command(&[words(&["ip", "netns", "exec", first]), mpirun(3), words(&options)].concat());
        command.env("OMPI_MCA_plm_rsh_agent", agent).env("OMPI_MCA_btl", "self,tcp");
        command.env("OMPI_MCA_oob_tcp_if_include", NETWORK).env("OMPI_MCA_btl_tcp_if_include", NETWORK);
        saving_always(command)
    }

    fn bytes_received_by_second(&self) -> u64 {
        let arguments = ["netns", "exec", &self.0[1], "cat", "/sys/class/net/wire/statistics/rx_bytes"];
        String::from_utf8(Command::new("ip").args(arguments).output().unwrap().stdout).unwrap().trim().parse().unwrap()
    }
}

impl Drop for Hosts {
    fn drop(&mut self) {
        self.0.iter().for_each(|host| drop(Command::new("ip").args(["netns", "delete", host]).status()));
    }
}

#[test]
#[ignore = "it needs root, to make network namespaces"]
fn two_hosts_give_the_same_numbers_and_a_cut_link_loses_one_cycle_at_most() {
    let hosts = Hosts::new();
    let job = job(LONG_STEPS);
    let only = ["--only", "adapt"];
    let serial = job.run(0, "serial", &only).succeeded();
    let across = job.start(hosts.program(&job), "across", &only).wait().succeeded();
    across.assert_agrees_with(&serial, 1e-9);
    assert!(across.value("adapt", "ranks") == 3.0 && hosts.bytes_received_by_second() > 1_000_000);

    let mut running = job.start(hosts.program(&job), "cut", &only);
    running.wait_for_rows(10);
    hosts.set_link("down");
    let recorded = running.rows();
    job.signal("KILL", None);
    assert_ne!(running.wait().status, 0);
    hosts.set_link("up");
    let resumed = job.start(hosts.program(&job), "cut", &only).wait().succeeded();
    assert!(recorded >= 10 && rows_kept(&resumed) + 1 >= recorded, "{}", resumed.text);
    resumed.assert_agrees_with(&serial, 1e-8);
}

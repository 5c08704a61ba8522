"""A head, the gateway and two worker hosts, started as `deploy/kubernetes` starts them."""

import io
import pickle
import re
import sys
import time
from types import SimpleNamespace

import pytest
import yaml

import isofront
from isofront_planning.executor import LocalExecutor, Shared
from isofront_planning.sweep import plan_case
from isofront_solver import Problem
from tests.support.cases import small_case
from tests.support.cluster import write_certificate
from tests.support.hosts import Network, NoNamespaces
from tests.support.processes import BIN, ROOT, actors, eventually

pytestmark = pytest.mark.starts_ray
MANIFEST = yaml.safe_load((ROOT / "deploy/kubernetes/ray-cluster.yaml").read_text())["spec"]
HEAD, GATEWAY = MANIFEST["headGroupSpec"]["template"]["spec"]["containers"]
CASE = small_case(isocentre_count=16, dose_point_count=12_000)
SETTINGS = isofront.Settings(isofront.slider_grid(15))
TOKEN = "0123456789abcdef"
CLIENT = f"""
import pathlib, pickle, sys, isofront
folder = pathlib.Path(sys.argv[1])
plans = []
with isofront.Client(token="{TOKEN}", ca_file=folder.parent / "tls.crt") as client:
    job = client.submit(*pickle.loads((folder / "job").read_bytes()))
    for event in client.watch(job.job_id):
        if isinstance(event, isofront.Progress):
            (folder / event.stage).touch()
        elif isinstance(event, isofront.Plan):
            plans.append(event)
            (folder / f"plan-{{event.plan_id}}").touch()
(folder / "plans").write_bytes(pickle.dumps(plans))
"""


def ray_start(host, group, *flags):
    """KubeRay's command for a group of the manifest, sized for a test."""
    parameters = group["rayStartParams"] | {"object-store-memory": 10**9}
    given = (f"--{name}={value}" for name, value in parameters.items())
    return BIN / "ray", "start", "--block", f"--node-ip-address={host.address}", *given, *flags


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    write_certificate(folder, "tls")
    (folder / "tokens").write_text(TOKEN)
    log = folder / "gateway.log"
    try:
        with Network() as network:
            head, *workers = (network.add_host() for _ in range(3))

            def join(worker):
                flags = f"--address={head.address}:6379", "--num-cpus=1"
                command = ray_start(worker, MANIFEST["workerGroupSpecs"][0], *flags)
                own_processes = "unshare", "--pid", "--fork", "--mount-proc"
                return worker.start(*own_processes, *command, log=folder / f"{worker.address}.log")

            variables = (f"{each['name']}={each['value']}" for each in HEAD["env"])
            command = ray_start(head, MANIFEST["headGroupSpec"], "--head")
            head.start("env", *variables, *command, log=folder / "head.log")
            eventually(lambda: "runtime started" in (folder / "head.log").read_text(), 120)
            pods = list(map(join, workers))
            flags = [
                flag.replace("/run/secrets", str(folder)).replace("$(POD_IP)", head.address)
                for flag in GATEWAY["command"][1:]
            ]
            head.start(BIN / "isofront", *flags, "--backend=cpu", f"--data={folder}/data", log=log)

            def logged(event):
                return len(re.findall(f'"event": "{event}"', log.read_text()))

            eventually(lambda: logged("worker started") == 2 and logged("serving"), 180)
            yield SimpleNamespace(**locals())
    except NoNamespaces as error:
        pytest.skip(f"network namespaces cannot be made here: {error}")


class Job:
    def __init__(self, hosts, name, case=CASE, settings=SETTINGS):
        self._folder = hosts.folder / name
        self._folder.mkdir()
        (self._folder / "job").write_bytes(pickle.dumps((case, settings)))
        self._log = self._folder / "log"
        self.client = hosts.head.start(sys.executable, "-c", CLIENT, self._folder, log=self._log)

    def wait_for_the_first_pass(self):
        """Both passes then still have tasks for every worker, however late the test goes on."""
        eventually((self._folder / "pass1").exists, 120)

    def wait_for_plan(self, plan_id):
        eventually((self._folder / f"plan-{plan_id}").exists, 120)

    def plans(self):
        assert self.client.wait(240) == 0, self._log.read_text()
        plans = pickle.loads((self._folder / "plans").read_bytes())
        return sorted(plans, key=lambda plan: plan.plan_id)


@pytest.fixture(scope="module")
def clean(hosts):
    """The plans of an undisturbed job, and the bytes that each worker host received for it."""
    before = [worker.received_bytes for worker in hosts.workers]
    plans = Job(hosts, "clean").plans()
    return plans, [w.received_bytes - was for w, was in zip(hosts.workers, before, strict=True)]


class Weighing(LocalExecutor):
    """Adds up the bytes that a job shares, and those that it sends with its tasks."""

    matrix_bytes = sent_bytes = 0

    def share(self, value):
        self.sent_bytes += pickled_bytes(value)
        if isinstance(value, Problem):
            self.matrix_bytes = value.matrix.nbytes
        return super().share(value)

    def submit(self, task, *args):
        self.sent_bytes += pickled_bytes(args)
        return super().submit(task, *args)


def pickled_bytes(value):
    """A shared value within it counts for nothing, as it is sent by reference."""
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.persistent_id = lambda each: each.key if isinstance(each, Shared) else None
    pickler.dump(value)
    return buffer.tell()


def assert_same(plans, others):
    assert [plan.plan_id for plan in plans] == list(range(SETTINGS.plan_count))
    for plan, other in zip(plans, others, strict=True):
        assert plan.times_min == pytest.approx(other.times_min, abs=1e-6)


def test_no_host_has_a_route_out(hosts):
    for host in (hosts.head, *hosts.workers):
        assert [route.split()[0] for route in host.routes] == ["198.18.0.0/24"]


def test_each_host_receives_the_shared_matrix_once(clean):
    with Weighing() as weighing:
        list(plan_case(CASE, SETTINGS, weighing))
    for received in clean[1]:
        assert weighing.matrix_bytes < received < weighing.sent_bytes


def test_a_link_that_is_cut_for_a_moment_changes_no_plan(hosts, clean):
    job = Job(hosts, "moment")
    job.wait_for_the_first_pass()
    hosts.workers[0].set_link(is_up=False)
    time.sleep(4)
    assert job.client.poll() is None
    hosts.workers[0].set_link(is_up=True)
    assert_same(job.plans(), clean[0])


def test_a_deliverable_front_is_the_same_after_a_cut_link_and_a_killed_actor(hosts):
    asked = small_case(), isofront.Settings(front=20, deliverable=True)
    before = [worker.received_bytes for worker in hosts.workers]
    clean = Job(hosts, "shots", *asked).plans()
    assert all(w.received_bytes - was > 1e6 for w, was in zip(hosts.workers, before, strict=True))
    job, lost = Job(hosts, "disturbed", *asked), hosts.logged("worker lost")
    job.wait_for_plan(20)
    (victim,) = actors(hosts.pods[1])
    victim.kill()
    hosts.workers[0].set_link(is_up=False)
    time.sleep(3)
    assert job.client.poll() is None
    hosts.workers[0].set_link(is_up=True)
    assert [plan.shot_set for plan in job.plans()] == [plan.shot_set for plan in clean]
    assert sum(bool(plan.shots) for plan in clean) >= 20
    assert hosts.logged("worker lost") > lost


def test_a_host_that_is_cut_off_loses_its_tasks_to_the_other_and_can_join_again(hosts, clean):
    job = Job(hosts, "lost")
    job.wait_for_the_first_pass()
    lost = hosts.workers[1]
    lost.set_link(is_up=False)
    assert_same(job.plans(), clean[0])
    assert hosts.logged("task retried")
    started = hosts.logged("worker started")
    lost.set_link(is_up=True)
    hosts.pods[1].wait(120)  # It ends once it learns that it was given up, and is then restarted.
    lost.kill_everything()
    hosts.join(lost)
    eventually(lambda: hosts.logged("worker started") > started, 120)

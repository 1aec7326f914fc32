"""The Helm chart in each mode, through upgrades and crashes, beside a client that keeps writing."""
import base64
import contextlib
import fnmatch
import json
import logging
import os
import random
import shutil
import tempfile
import threading
import time
import urllib.error
from pathlib import Path

import redis
import yaml

import control_plane
from control_plane import ETCD, NODE_ADDRESS, TOOLS, ControlPlane, make_certificate, run
from node import CHECKOUT, Node, in_background

CHART = CHECKOUT / "conf/helm/plrud"
AWKWARD_PASSWORD = "a \"b\" 'c' $d \\e #f é\n"
CLIENT_ERRORS = (redis.RedisError, redis.exceptions.RedisClusterException, OSError, IndexError)


def wait_until(condition):
    def holds():
        assert not node.faults, node.faults[0]
        with contextlib.suppress(*CLIENT_ERRORS):
            return condition()

    return control_plane.wait_until(holds)


@contextlib.contextmanager
def refusal(cause):
    try:
        yield
        raise AssertionError(f"no refusal names {cause}")
    except RuntimeError as error:
        assert cause in str(error), error


def encoded(texts):
    return {key: text and base64.b64encode(text.encode()).decode() for key, text in texts.items()}


class Release:
    """A release in a namespace of its own, which admits only restricted pods."""

    def __init__(self, namespace, **values):
        self.namespace = namespace
        self.path = f"/api/v1/namespaces/{namespace}"
        self.stateful_set = f"/apis/apps/v1/namespaces/{namespace}/statefulsets/cache-plrud"
        self.values = {"image": {"repository": "plrud"}, "config": "threads 2",
                       "resources": {"limits": {"memory": "128Mi"}}, **values}
        self.options = {"socket_timeout": 30, "socket_connect_timeout": 1}
        kube.call("POST", "/api/v1/namespaces", {"metadata": {
            "name": namespace, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}}})

    def add_secret(self, name, texts):
        kube.call("POST", f"{self.path}/secrets",
                  {"metadata": {"name": name}, "data": encoded(texts)})

    def add_certificate(self, name, subject):
        folder = scratch / f"{self.namespace}-{name}"
        folder.mkdir()
        certificate, key = make_certificate(folder, subject)
        self.add_secret(name, {"tls.crt": certificate.read_text(), "tls.key": key.read_text(),
                               "ca.crt": certificate.read_text()})
        return certificate, key

    def use_tls(self):
        certificate, key = self.add_certificate(
            "tls", f"DNS:*.cache-plrud-pods.{self.namespace}.svc.cluster.local")
        self.values["tls"] = {"existingSecret": "tls", "authClients": True}
        self.options.update(ssl=True, ssl_ca_certs=certificate, ssl_certfile=certificate,
                            ssl_keyfile=key, ssl_check_hostname=True)

    def apply(self, **values):
        self.values.update(values)
        file = scratch / "values.json"
        file.write_text(json.dumps(self.values))
        kube.helm("lint", "--strict", CHART, "-f", file)
        kube.helm("upgrade", "--install", "cache", CHART, "-n", self.namespace, "-f", file)
        self.await_pods()
        if "password" not in self.options and self.values.get("auth", {}).get("enabled", True):
            self.options["password"] = self.pods()[0].containers[0].env["PASSWORD"]

    def restart(self):
        """As kubectl rollout restart does."""
        kube.call("PATCH", self.stateful_set, {"spec": {"template": {"metadata": {
            "annotations": {"restartedAt": str(time.time())}}}}})
        self.await_pods()

    def uninstall(self):
        kube.helm("uninstall", "cache", "-n", self.namespace)
        wait_until(lambda: not self.pods())

    def pods(self):
        return [pod for pod in node.pods.values() if pod.namespace == self.path]

    def await_pods(self):
        def are_current():
            state = kube.call("GET", self.stateful_set)
            status, wanted = state["status"], state["spec"]["replicas"]
            return (status.get("observedGeneration") == state["metadata"]["generation"] and
                    status.get("updatedReplicas") == status.get("readyReplicas") == wanted and
                    [pod.is_ready() for pod in self.pods()] == [True] * wanted)

        wait_until(are_current)

    def evict(self, pod):
        """As kubectl drain does. Returns False if the disruption budget forbids it."""
        try:
            return kube.call("POST", f"{pod.path}/eviction", {
                "apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod.name}})
        except urllib.error.HTTPError as error:
            assert error.code == 429
            return False

    def service_endpoint(self):
        service = kube.call("GET", f"{self.path}/services/cache-plrud")["spec"]
        pod = random.choice([pod for pod in self.pods() if pod.is_ready() and
                             service["selector"].items() <= pod.metadata["labels"].items()])
        ports = {port["name"]: port["containerPort"]
                 for container in pod.containers for port in container.spec["ports"]}
        return pod.host, ports[service["ports"][0]["targetPort"]]

    def connect(self):
        host, port = self.service_endpoint()
        if self.values["mode"] == "cluster":
            return redis.RedisCluster(host, port, **self.options)
        if self.values["mode"] == "sentinel":
            sentinel = redis.Sentinel([(host, port)], sentinel_kwargs=self.options)
            host, port = sentinel.discover_master("plrud")
        return redis.Redis(host, port, **self.options)

    def primary(self):
        def find():
            client = self.connect()
            host = client.connection_pool.connection_kwargs["host"]
            return client.role()[0] == b"master" and [p for p in self.pods() if p.host == host][0]

        return wait_until(find)


class Writer:
    """Writes new keys without a break. Each that was acknowledged must stay."""

    def __init__(self, release):
        self.release, self.count, self.longest_wait = release, 0, 0

    def write(self):
        client, since = None, time.monotonic()
        while not self.is_done.wait(0.005):
            try:
                client = client or self.release.connect()
                assert client.set(f"key:{self.count}", self.count)
                self.count += 1
                self.longest_wait = max(self.longest_wait, time.monotonic() - since)
                since = time.monotonic()
            except CLIENT_ERRORS:
                client = None
                time.sleep(0.1)

    def await_writes(self):
        goal = self.count + 100
        wait_until(lambda: self.count >= goal)

    def check(self, event):
        def read():
            pipeline = self.release.connect().pipeline(transaction=False)
            for number in range(self.count):
                pipeline.get(f"key:{number}")
            return pipeline.execute()

        lost = [number for number, value in enumerate(wait_until(read)) if value != b"%d" % number]
        assert not lost, f"{event} has lost {len(lost)} of {self.count} keys, from {lost[0]} on"

    @contextlib.contextmanager
    def through(self, event):
        self.is_done, self.longest_wait = threading.Event(), 0
        thread = in_background(self.write)
        self.await_writes()
        yield
        self.await_writes()
        self.is_done.set()
        thread.join()
        self.check(event)
        print(f"   {event}: all {self.count} keys kept; longest wait {self.longest_wait:.1f} s")


def assert_password_is_needed_and_hidden(release):
    password = release.options["password"]
    public = json.dumps([kube.call("GET", f"{release.path}/{kind}")
                         for kind in ("configmaps", "pods")])
    assert json.dumps(password)[1:-1] not in public
    for pod in release.pods():
        for container in pod.containers:
            assert password not in container.log.read_text()
            assert password not in Path(f"/proc/{container.pid}/cmdline").read_text()
            port = container.spec["ports"][0]["containerPort"]
            with contextlib.suppress(redis.AuthenticationError):
                redis.Redis(pod.host, port, **{**release.options, "password": None}).ping()
                raise AssertionError(f"port {port} needs no password")


def test_bad_values_are_refused():
    for setting, cause in (("image.repository=", "image.repository"), ("mode=ring", "mode"),
                           ("mode=cluster", "etcd.endpoints"),
                           ("mode=cluster,etcd.endpoints={etcd:2379}", "endpoints"),
                           ("mode=sentinel,replicas=2", "3 or more"),
                           ("mode=sentinel,persistence.enabled=true", "stale"),
                           ("resources.limits=null", "limits"), ("auth.password=x", "password"),
                           ("tls.enabled=true", "enabled"), ("sentinel.enabled=true", "enabled"),
                           ("maxmemory=2gb", "maxmemory"), ("image.tag=20270102", "tag"),
                           ("metrics.serviceMonitor.enabled=false", "serviceMonitor"),
                           ("etcd.clientCertificate=true", "tlsSecret")):
        with refusal(cause):
            kube.helm("template", CHART, "--set", f"image.repository=plrud,{setting}")


def test_the_longest_names_give_clusters_that_start_and_differ():
    def cluster_name(namespace):
        text = kube.helm("template", "r" * 53, CHART, "-n", namespace, "--set",
                         f"image.repository=plrud,mode=cluster,etcd.endpoints={{{ETCD}}}")
        name = text.split("cluster-name ")[1].split()[0]
        run(os.environ["PLRUD"], "--check-config", "--cluster-enabled", "yes", "--cluster-etcd",
            ETCD, "--cluster-name", name)
        return name

    assert cluster_name("n" * 63) != cluster_name("n" * 62)


def test_the_package_has_the_alert_rules_and_the_version():
    version = run(os.environ["PLRUD"], "--version").split()[1]
    kube.helm("package", CHART, "-d", scratch)
    objects = {item["kind"] + item["metadata"]["name"]: item for item in yaml.safe_load_all(
        kube.helm("template", "plrud", scratch / f"plrud-{version}.tgz", "--set",
                  "image.repository=plrud,metrics.serviceMonitor=true,metrics.prometheusRule=true,"
                  "metrics.labels.team=a"))}
    rules, monitor = objects["PrometheusRuleplrud"], objects["ServiceMonitorplrud"]
    service = objects["Serviceplrud-pods"]
    assert rules["spec"] == yaml.safe_load((CHECKOUT / "conf/prometheus-alerts.yml").read_text())
    assert rules["metadata"]["labels"]["team"] == monitor["metadata"]["labels"]["team"] == "a"
    labels = service["metadata"]["labels"]
    assert monitor["spec"]["selector"]["matchLabels"].items() <= labels.items()
    assert labels[monitor["spec"]["jobLabel"]] == "plrud"
    assert monitor["spec"]["endpoints"][0]["port"] in [p["name"] for p in service["spec"]["ports"]]
    pod = objects["StatefulSetplrud"]["spec"]["template"]["spec"]
    assert pod["containers"][0]["image"] == f"plrud:{version}"


def test_standalone():
    release = Release("standalone", mode="standalone", persistence={"enabled": True})
    release.apply()
    assert_password_is_needed_and_hidden(release)
    assert release.connect().info()["maxmemory"] == 96 << 20
    with Writer(release).through("an upgrade"):
        release.apply(maxmemoryPercent=50, config="timeout 777")
    assert release.connect().config_get("timeout") == {"timeout": "777"}
    assert release.connect().info()["maxmemory"] == 64 << 20
    pods = release.pods()
    release.apply()
    assert release.pods() == pods, "an upgrade that changes nothing has replaced a pod"
    assert pods[0].containers[0].execute("bash", "/chart/pod", "cli", "get", "key:7") == "7\n"
    release.apply(auth={"existingSecret": "cache-plrud"})
    assert pods[0].secret("cache-plrud")["password"] == release.options["password"]
    with refusal("uninstall the release first"):
        release.apply(mode="sentinel", persistence={"enabled": False})
    release.uninstall()


def test_sentinel():
    release = Release("sentinel", mode="sentinel")
    release.apply()
    assert_password_is_needed_and_hidden(release)
    writer = Writer(release)
    with writer.through("two upgrades that change the size"):
        release.apply(replicas=4)
        release.apply(replicas=3)
    with writer.through("a drain of the primary"):
        primary = release.primary()
        wait_until(lambda: release.evict(primary))
        assert not release.evict(next(pod for pod in release.pods() if pod != primary))
        wait_until(lambda: primary not in release.pods())
        release.await_pods()

    def lose_two(primary):
        next(pod for pod in release.pods() if pod != primary).vanish()
        primary.vanish()

    for event, cause in (("a crash", lambda pod: pod.containers[0].kill()),
                         ("a lost machine", lambda pod: pod.vanish()), ("two of them", lose_two)):
        primary = release.primary()
        wait_until(lambda: release.connect().wait(2, 1000) == 2)
        cause(primary)
        since = time.monotonic()
        wait_until(lambda: release.primary().name != primary.name)
        print(f"   {event}: a new primary after {time.monotonic() - since:.1f} s")
        release.await_pods()
        writer.check(event)
    for pod in release.pods():
        state = redis.Redis(pod.host, 26379, **release.options).sentinel_master("plrud")
        assert state["num-other-sentinels"] == 2 and state["num-slaves"] == 2, state

    for pod in release.pods():
        pod.vanish()
    release.await_pods()
    wait_until(lambda: release.connect().wait(2, 1000) == 2)
    with refusal("uninstall the release first"):
        release.apply(auth={"enabled": False})
    release.uninstall()


def test_sentinel_with_tls_and_a_new_password():
    release = Release("rotation", mode="sentinel", auth={"existingSecret": "own"})
    release.use_tls()
    release.add_secret("own", {"password": "old", "second-password": AWKWARD_PASSWORD})
    release.apply()
    release.options["password"] = AWKWARD_PASSWORD
    with Writer(release).through("a change of password"):
        for second in "old", None:
            kube.call("PATCH", f"{release.path}/secrets/own",
                      {"data": encoded({"password": AWKWARD_PASSWORD, "second-password": second})})
            release.restart()
    assert_password_is_needed_and_hidden(release)
    with refusal("another password"):
        release.pods()[0].containers[0].execute("env", "PASSWORD=old", "bash", "/chart/pod",
                                                "start-plrud")
    release.uninstall()


def test_cluster():
    release = Release("cluster", mode="cluster", etcd={"endpoints": [ETCD]})
    release.apply()
    assert_password_is_needed_and_hidden(release)
    writer = Writer(release)
    with writer.through("an upgrade"):
        release.apply(config="timeout 777")
    pods = release.pods()
    with writer.through("growing and shrinking"):
        release.apply(replicas=4)
        release.apply(replicas=2)
    assert set(release.pods()) < set(pods), "a change of size has replaced a pod"
    for pod in release.pods():
        pod.vanish()
    release.await_pods()
    assert wait_until(lambda: release.connect().set("key", "value"))
    release.uninstall()


def test_cluster_with_tls_and_a_guarded_etcd():
    url = f"https://{NODE_ADDRESS}:2479"
    release = Release("guarded", mode="cluster", replicas=2, auth={"enabled": False}, etcd={
        "endpoints": [url], "authSecret": "user", "tlsSecret": "etcd", "clientCertificate": True})
    release.use_tls()
    release.add_secret("user", {"username": "root", "password": "open sesame"})
    certificate, key = release.add_certificate("etcd", f"IP:{NODE_ADDRESS}")
    kube.start("etcd", "--name=guarded", "--listen-peer-urls=http://127.0.0.1:2480",
               f"--listen-client-urls={url}", f"--advertise-client-urls={url}",
               f"--cert-file={certificate}", f"--key-file={key}", "--client-cert-auth",
               f"--trusted-ca-file={certificate}")
    for command in ("user", "add", "root:open sesame"), ("auth", "enable"):
        run(TOOLS / "etcdctl", f"--endpoints={url}", f"--cacert={certificate}",
            f"--cert={certificate}", f"--key={key}", "--command-timeout=60s", *command, env={})
    release.apply()
    with Writer(release).through("a restart"):
        release.restart()
    release.uninstall()


logging.disable()  # redis-py logs each redirection as an error
random.seed(1)
scratch = Path(tempfile.mkdtemp(prefix="plrud-helm-"))
print(f"If a test fails, the logs stay in {scratch}", flush=True)
kube = ControlPlane(scratch)
node = Node(kube, scratch)
for name, test in list(globals().items()):
    if name.startswith("test_") and fnmatch.fnmatch(name, os.getenv("PLRUD_TEST_FILTER", "*")):
        print(f"== helm/{name}", flush=True)
        test()
        assert not node.faults, node.faults[0]
shutil.rmtree(scratch)

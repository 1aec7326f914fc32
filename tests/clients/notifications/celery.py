import os
import ssl
import threading

import celery
import redis
from celery.contrib.testing.worker import start_worker

URL = os.environ["URL"]
TIMEOUT_SECONDS = 20

# The worker takes its tasks with BRPOP.
app = celery.Celery(broker=f"{URL}/0", backend=f"{URL}/1")
if os.environ["TLS"]:
    app.conf.broker_use_ssl = app.conf.redis_backend_use_ssl = {"ssl_cert_reqs": ssl.CERT_REQUIRED}
progress_seen = threading.Event()


@app.task(bind=True)
def add(task, a, b):
    """Ends only once its caller is waiting, so that the result has to come by pub/sub."""
    while not progress_seen.wait(0.05):
        task.update_state(state="PROGRESS")
    return a + b


@app.task
def divide(a, b):
    return a / b


@app.task
def total(numbers):
    return sum(numbers)


states = []


def on_message(message):
    states.append(message["status"])
    progress_seen.set()


with start_worker(app, perform_ping_check=False):
    result = add.delay(2, 3)
    try:
        assert result.get(TIMEOUT_SECONDS, on_message=on_message) == 5
    finally:
        progress_seen.set()
    assert (states[0], states[-1]) == ("PROGRESS", "SUCCESS"), states

    stored = redis.Redis.from_url(f"{URL}/1")
    assert 0 < stored.ttl(f"celery-task-meta-{result.id}") <= 24 * 3600
    result.forget()
    assert not stored.exists(f"celery-task-meta-{result.id}")

    failure = divide.delay(1, 0).get(TIMEOUT_SECONDS, propagate=False)
    assert isinstance(failure, ZeroDivisionError), failure

    # A chord gathers its parts in a sorted set.
    chord = celery.chord(divide.s(12, n) for n in (1, 2, 3))(total.s())
    assert chord.get(TIMEOUT_SECONDS) == 22

print(f"Celery {celery.__version__}, redis-py {redis.__version__}")

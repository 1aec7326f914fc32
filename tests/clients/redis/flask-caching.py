import itertools
import os
from importlib.metadata import version

from flask import Flask
from flask_caching import Cache

app = Flask(__name__)
cache = Cache(app, config={
    "CACHE_TYPE": "RedisCache",
    "CACHE_REDIS_URL": os.environ["URL"],
})
calls = itertools.count(1)


@app.route("/")
@cache.cached(timeout=100)
def page():
    return f"call {next(calls)}"


@cache.memoize(timeout=100)
def profile(user):
    return user, next(calls)


browser = app.test_client()
assert [browser.get("/").text for _ in range(2)] == ["call 1", "call 1"]

assert [profile("ada"), profile("ada"), profile("bob")] == [("ada", 2), ("ada", 2), ("bob", 3)]
cache.delete_memoized(profile, "ada")
assert [profile("ada"), profile("bob")] == [("ada", 4), ("bob", 3)]

cache.set_many({"a": 1, "b": [2]})
assert cache.get_many("a", "b", "c") == [1, [2], None]
assert cache.add("c", 3) and not cache.add("c", 4)

assert cache.clear()
assert browser.get("/").text == "call 5"

print("Flask-Caching", version("flask-caching"))

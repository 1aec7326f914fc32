import os
from importlib.metadata import version

from django.conf import settings
from django.core.cache import cache

settings.configure(CACHES={"default": {
    "BACKEND": "django_redis.cache.RedisCache",
    "LOCATION": f"{os.environ['URL']}/1",
}})

assert cache.set("user", {"name": "Ada"}, 100)
assert cache.get("user") == {"name": "Ada"}
assert not cache.add("user", "other")
assert cache.touch("user", 1000) and cache.ttl("user") > 100
assert cache.persist("user") and cache.ttl("user") is None

cache.set_many({"page:1": "one", "page:2": "two"}, 100)
assert cache.get_many(["page:1", "page:2", "page:3"]) == {"page:1": "one", "page:2": "two"}
assert cache.delete_pattern("page:*") == 2

# These give the same answers without scripts, but not atomically. The runner sees the difference.
cache.set("hits", 1, 100)
assert (cache.incr("hits", 5), cache.decr("hits")) == (6, 5)
assert 0 < cache.ttl("hits") <= 100

with cache.lock("job", timeout=100):
    assert not cache.lock("job").acquire(blocking=False)
assert sorted(cache.keys("*")) == ["hits", "user"]

cache.clear()
assert cache.get("user") is None

print(f"django-redis {version('django-redis')}, Django {version('django')}")

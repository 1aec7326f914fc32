import os
from importlib.metadata import version

import django
from django.conf import settings

settings.configure(
    INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "cacheops"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}},
    CACHEOPS_REDIS=f"{os.environ['URL']}/1",
    CACHEOPS={"auth.*": {"ops": "all", "timeout": 100}},
    DEBUG=True,
)
django.setup()

from django.contrib.auth.models import Group  # noqa: E402
from django.core.management import call_command  # noqa: E402
from django.db import connection  # noqa: E402


def read(name):
    """Returns the number of such groups, and whether the database was asked."""
    before = len(connection.queries)
    return len(Group.objects.filter(name=name)), len(connection.queries) > before


call_command("migrate", verbosity=0)
editors = Group.objects.create(name="editors")
Group.objects.create(name="readers")
assert [read("editors"), read("editors")] == [(1, True), (1, False)]
assert [read("readers"), read("readers")] == [(1, True), (1, False)]

# A script finds the queries that a change concerns, and deletes keys that it has not declared.
editors.name = "authors"
editors.save()
assert [read("editors"), read("readers")] == [(0, True), (1, False)]

print(f"django-cacheops {version('django-cacheops')}, Django {version('django')}")

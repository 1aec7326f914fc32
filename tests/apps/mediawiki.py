"""MediaWiki with SQLite. Its object cache, parser cache and sessions are in plrud."""

import re
from pathlib import Path

from .website import PASSWORD, USER, Website


class MediaWiki(Website):
    # A request is slow, so a few large pages fill the cache.
    page_bytes = 300_000

    def __init__(self, root, cache_type, folder, cache):
        super().__init__(folder, cache)
        self.root = root
        self.settings = folder / "LocalSettings.php"
        self.environment.update(MW_CONFIG_FILE=str(self.settings), CACHE_TYPE=cache_type)

    def start(self):
        self.run("php", self.root / "maintenance/install.php", "--dbtype", "sqlite",
                 "--dbpath", self.folder, "--confpath", self.folder, "--skins", "Vector",
                 "--server", f"http://{self.address}", "--scriptpath", "",
                 "--pass", PASSWORD, "Wiki", USER)
        with self.settings.open("a") as settings:
            settings.write(f"require '{Path(__file__).absolute().with_name('mediawiki.php')}';\n")
        self.serve("php", "-S", self.address, "-t", self.root)
        self.version = re.search(r"MediaWiki [\d.]+", self.read("Main_Page").text)[0]

    def log_in(self):
        self.submit("/index.php?title=Special:UserLogin", wpName=USER, wpPassword=PASSWORD)

    def is_logged_in(self):
        reply = self.request("GET", "/api.php?action=query&meta=userinfo&format=json").json()
        return reply["query"]["userinfo"]["name"] == USER

    def edit(self, title, text):
        self.submit(f"/index.php?title={title}&action=submit", wpTextbox1=text, wpSave="Save")

    def read(self, title):
        return self.request("GET", f"/index.php?title={title}")

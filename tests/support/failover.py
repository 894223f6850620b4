"""Two real stores, and a failover from one to the other."""

import signal

from tests.support.service import Redis, eventually, free_port


class Pair:
    """A primary and its replica, with a link to the primary's socket as the name that moves."""

    def __init__(self, folder, running):
        self.old, self.new = (self._start(folder / name, running) for name in ("old", "new"))
        self._name = self.old.socket_folder / "primary.sock"
        self._name.symlink_to(self.old.socket_folder / "redis.sock")
        self.url = f"unix://{self._name}"
        self._follow(self.new, self.old)

    @staticmethod
    def _start(folder, running):
        folder.mkdir()
        flags = ("--bind", "127.0.0.1", "--port", free_port(), "--repl-diskless-sync-delay", 0)
        store = running.enter_context(Redis(folder, flags=flags))
        # A replica ignores SIGTERM while it writes its first append-only file.
        running.callback(store.stop, signal.SIGKILL)
        return store

    @staticmethod
    def _follow(replica, primary):
        replica.client.replicaof("127.0.0.1", primary.client.config_get("port")["port"])
        eventually(lambda: replica.client.info("replication")["master_link_status"] == "up")

    def fail_over(self):
        self.promote_replica()
        self.move_name()

    def promote_replica(self):
        """What the old primary takes from now on is lost."""
        self.old.client.set("last", "write")
        eventually(lambda: self.new.client.get("last"))
        self.new.client.replicaof("NO", "ONE")

    def move_name(self):
        moved = self._name.with_suffix(".new")
        moved.symlink_to(self.new.socket_folder / "redis.sock")
        moved.replace(self._name)
        self._follow(self.old, self.new)

"""Rewriting the store's append-only file, which is what takes a deleted job off the disk."""

import logging

import redis

from bigjump_worker.ledger import Ledger
from bigjump_worker.store import free_bytes, is_nearly_full

_LEAST_GAP_SECONDS = 10
_GAPS_PER_REWRITE = 20
"""A large store spends at most one part in this many of its time on rewrites."""
_WORTH_FREEING = 2**20
_log = logging.getLogger(__name__)


class Compactor:
    """Any number may run: the ledger lets one at a time go ahead."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._is_allowed = ledger, True
        self._begun: tuple[str, int] | None = None
        """The run of the store in which a rewrite began, and how many jobs had been removed by then."""

    def tick(self) -> None:
        try:
            if self._is_allowed:
                self._finish() if self._begun else self._begin()
        except redis.ResponseError as error:
            if isinstance(error, redis.exceptions.NoPermissionError) or "unknown command" in str(error):
                self._is_allowed = False
                _log.warning("Deleted jobs stay on the store's disk until it rewrites its own file: %s", error)
            else:
                _log.warning("Could not compact the store yet: %s", error)

    def _begin(self) -> None:
        client, settings = self._ledger.client, self._ledger.settings
        info = client.info()
        if not info.get("aof_enabled") or info.get("aof_rewrite_in_progress"):
            return
        has_waste = info["aof_current_size"] > info["aof_base_size"] + _WORTH_FREEING
        gap = max(_LEAST_GAP_SECONDS, _GAPS_PER_REWRITE * info["aof_last_rewrite_time_sec"])
        removed = self._ledger.take_compaction(gap, anyway=has_waste and is_nearly_full(client, settings))
        if removed is None:
            return
        if free_bytes(settings) < info["used_memory_dataset"] + _WORTH_FREEING:
            _log.warning("The disk has no room to compact the store. Delete more jobs, or free some space.")
            return
        client.bgrewriteaof()
        self._begun = str(info["run_id"]), removed

    def _finish(self) -> None:
        info = self._ledger.client.info()
        if self._begun and not (info["aof_rewrite_in_progress"] or info["aof_rewrite_scheduled"]):
            (run, removed), self._begun = self._begun, None
            if str(info["run_id"]) == run and info["aof_last_bgrewrite_status"] == "ok":
                self._ledger.note_compaction(removed)

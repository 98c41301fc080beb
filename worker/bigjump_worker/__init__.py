"""The job ledger in Redis, and the Celery workers that run its batches. Nothing here is a public API."""

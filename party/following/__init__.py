"""Follows a source that grows, and cuts it into windows.

Without a key, one row that is lost or counted twice pairs every later row wrongly. So the rows and
the place reached in the source are saved in one transaction, and every step has three parts:

1. **Observe.** A feed (`feeds/`) compares its source with the saved `Checkpoint`, and states what
   it sees as `FeedFacts`. `matching.py` says how a file's rows relate to the rows already taken.
2. **Decide.** `decision.decide` turns the facts into an action. It is pure, all the feeds share it,
   and its cases are the table in docs/following.md.
3. **Act.** The feed takes rows into the spool (`store/`), waits, or raises `HeldBack`.

`Follower` drives the feed and cuts windows from the spool. `history.py` chooses the spool for a
source and its options, and `migrations.py` brings an older spool up to date.
"""

from party.following.follower import Follower, followable, is_piped
from party.following.incidents import HeldBack

__all__ = ["Follower", "HeldBack", "followable", "is_piped"]

"""Follows a source that grows, and cuts it into windows."""

from party.following.follower import Follower, followable

__all__ = ["Follower", "followable"]

"""The robots of a simulated cell."""

from __future__ import annotations

from dataclasses import dataclass, field

from petrisched.plants import IN, Route, Shop, travel_between


@dataclass
class Part:
    """`routes` are those that it may still be on, and `steps` the operations that it has begun."""

    name: str
    job: str
    routes: list[Route]
    is_named: bool
    steps: int = 0
    arrived: float = 0
    finished: float = 0


@dataclass
class Robot:
    """It is home at `site` from `home_at` on, and until then may have parts that it has `carried`, by destination."""

    commands: int = 0
    home_at: float = 0
    site: str = IN
    was_sent_ahead: bool = False
    carried: dict[str, Part] = field(default_factory=dict)

    def stands_at(self, shop: Shop, site: str) -> bool:
        """Even from a site to itself there may be a way to go, such as a turn of the arm."""
        return (self.was_sent_ahead and self.site == site) or not travel_between(shop, self.site, site)

"""corrwire beside other ways to spend the same bytes. docs/peers.md gives the method."""

"""Array tools that the other folders share."""

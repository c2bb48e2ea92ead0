"""From a scan's files to its projections, or to a saved volume."""

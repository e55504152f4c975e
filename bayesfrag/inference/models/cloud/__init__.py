"""Cloud analysis: a censored regression of log response on log intensity."""

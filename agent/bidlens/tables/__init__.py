"""The one reader for every table: files as people save them in, typed columns out."""

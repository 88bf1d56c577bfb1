"""What `bmsstream run --web` is made of. Its interface is the option and `/latest.json` (docs/live.md).

`view` is shown the run's rows and keeps them in `history`. `server` gives them to the page, whose script is `page.js`.
The run's thread only writes and the server's only read, and they share no lock.
"""

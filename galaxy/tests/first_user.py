"""first_user.py URL BOOTSTRAP_KEY SERVER_PID: wait for Galaxy, make a user, and print that user's key."""

import secrets
import sys
import time
from pathlib import Path

import requests
from bioblend.galaxy import GalaxyInstance

START_SECONDS = 900

url, bootstrap_key, server = sys.argv[1:]
for _ in range(START_SECONDS):
    try:
        requests.get(f"{url}/api/version", timeout=START_SECONDS).raise_for_status()
        break
    except requests.ConnectionError:
        if not Path("/proc", server).exists():
            sys.exit("Galaxy stopped. See galaxy.log.")
        time.sleep(1)
users = GalaxyInstance(url, bootstrap_key).users
user = users.create_local_user("tester", "tester@example.org", secrets.token_hex(8))
print(users.create_user_apikey(user["id"]))

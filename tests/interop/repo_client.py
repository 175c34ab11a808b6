"""Uses an ndn-python-repo named /repo, through that project's own clients.

repo_client.py put NAME FILE    inserts a file, and prints how many packets the repo took
repo_client.py get NAME FILE    fetches it
"""

import sys

from ndn.app import NDNApp
from ndn.encoding.name import Name
from ndn_python_repo.clients.getfile import GetfileClient
from ndn_python_repo.clients.putfile import PutfileClient


async def run(app: NDNApp, verb: str, uri: str, file: str) -> None:
    name, repo = Name.from_str(uri), Name.from_str("/repo")
    if verb == "put":
        client = PutfileClient(app, Name.from_str("/client"), repo)
        print(await client.insert_file(file, name, 8000, 0, 1, register_prefix=name))
    else:
        await GetfileClient(app, repo).fetch_file(name, file)
    app.shutdown()


def main() -> None:
    app = NDNApp()
    app.run_forever(run(app, *sys.argv[1:]))


if __name__ == "__main__":
    main()

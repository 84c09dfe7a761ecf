"""`rfloc keys`: the certificates and the token that a site needs beyond loopback."""

from rfloc.base.errors import RflocError
from rfloc.cli.options import SiteFile


def keys(site_file: SiteFile) -> None:
    """Make the keys that a site's nodes lack. None is ever replaced."""
    from rfloc.nodes.keys import Keys
    from rfloc.site.load import load_site

    site = load_site(site_file)
    if site.network.keys is None:
        raise RflocError(f'{site_file} names no folder for keys; add keys = "keys" under [network]')
    folder = Keys(site.network.keys)
    lines = [str(path) for path in folder.create(site)]
    lines += [
        f"{name} stays shut out, as its .key is gone; for a new key, delete its .key_secret too"
        for name in folder.unlisted(site)
    ]
    print("\n".join(lines) or f"{site.network.keys} lacks no key")

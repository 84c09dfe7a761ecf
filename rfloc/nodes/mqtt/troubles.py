"""The words for what goes wrong with a broker: each cause, with its remedy."""

import socket
import ssl

from rfloc.base.errors import RflocError
from rfloc.base.text import encodable
from rfloc.records.report import Trouble

_START = "start the broker, and check mqtt.broker and the network"
_LOAD = "check the load on the broker and on the network to it"
_WRONG_NAME = (62, 64)  # OpenSSL's X509_V_ERR_HOSTNAME_MISMATCH and IP_ADDRESS_MISMATCH
_OUT_OF_DATE = (9, 10)  # its CERT_NOT_YET_VALID and CERT_HAS_EXPIRED
_BAD_LOGIN = ("Bad user name or password", "Not authorized")

SLOW = Trouble("the MQTT broker is slow, so fixes are late or dropped", _LOAD)
SILENT = Trouble("the MQTT broker does not answer", f"{_LOAD}, and the port in mqtt.broker")
LOST = Trouble(
    "the MQTT broker closed the connection",
    "if this recurs, read the broker's log, and give each site its own mqtt.prefix",
)
NO_TLS = Trouble(
    "the MQTT broker does not take TLS on this port",
    "give the port of its TLS listener in mqtt.broker",
)
HUNG_UP_ON_PLAIN = Trouble(
    "the MQTT broker hung up before the login",
    "check the port in mqtt.broker; if it expects TLS, start that with mqtts://",
)
HUNG_UP_ON_TLS = Trouble(
    "the MQTT broker hung up before the login",
    "if it asks for a client certificate, give one that it trusts in mqtt.cert_file and "
    "mqtt.key_file",
)
NO_PUBLISHER = Trouble(
    "the process that publishes by MQTT has ended", "if this recurs, read the CPU node's log"
)


class BrokerError(Exception):
    """The connection is of no further use."""

    def __init__(self, trouble: Trouble) -> None:
        super().__init__(trouble.cause)
        self.trouble = trouble


def unreachable(error: OSError) -> Trouble:
    """Why no connection came about."""
    match error:
        case socket.gaierror():
            return Trouble(
                "the MQTT broker's name cannot be looked up",
                "check the name in mqtt.broker, and this host's DNS",
            )
        case ssl.SSLCertVerificationError():
            return _bad_certificate(error)
        case ssl.SSLError() if "ALERT" in (error.reason or ""):  # it speaks TLS, but not with us
            return HUNG_UP_ON_TLS
        case ssl.SSLError() | ConnectionResetError():
            return NO_TLS
        case TimeoutError():
            return Trouble("the MQTT broker cannot be reached (timed out)", _START)
    return Trouble(f"the MQTT broker cannot be reached ({error.strerror or error})", _START)


def refused_login(reason: str) -> Trouble:
    mend = "check mqtt.username, and the password in mqtt.password_file"
    return Trouble(
        f"the MQTT broker refuses the login ({reason})",
        mend if reason in _BAD_LOGIN else "read the broker's log",
    )


def refused_message(reason: str) -> Trouble:
    return Trouble(
        f"the MQTT broker refuses the messages ({reason})",
        "in its access list, let this user write to all topics under mqtt.prefix",
    )


def unusable_file(error: RflocError) -> Trouble:
    cause, _, remedy = encodable(error).rpartition("; ")
    return Trouble(cause[:500], remedy[:500])


def _bad_certificate(error: ssl.SSLCertVerificationError) -> Trouble:
    remedy = "put the certificate of the authority that signed it in mqtt.ca_file"
    if error.verify_code in _WRONG_NAME:
        remedy = "give a name that it bears in mqtt.broker, or renew it with this one"
    elif error.verify_code in _OUT_OF_DATE:
        remedy = "renew it, or set this host's clock"
    why = error.verify_message.rstrip(".")
    return Trouble(f"the MQTT broker's certificate is not trusted ({why})", remedy)

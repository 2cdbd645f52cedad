"""Putting a failed TLS connection into words."""

# Python 3.13 checks certificates more strictly than common tools make them. This maps the words in
# OpenSSL's error to what the certificate lacks.
_STRICT_CHECK_ADVICE = {
    "does not include key usage": "the CA's certificate to have keyUsage = keyCertSign",
    "basic constraints of ca cert not marked critical": (
        "the CA's certificate to have basicConstraints = critical, CA:TRUE"
    ),
    "missing authority key identifier": "the server's certificate to have authorityKeyIdentifier",
    "missing subject key identifier": "the CA's certificate to have subjectKeyIdentifier",
}


def explain_failure(error: object) -> str:
    """Return a connection error's text, with advice if a certificate failed a strict check."""
    text = str(error)
    for words, lack in _STRICT_CHECK_ADVICE.items():
        if words in text.lower():
            return f"{text}. Python 3.13 and later need {lack}; have it issued again with that"
    return text

"""What holds for any spacing of a certificate, and any damage to it."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from app.saml.certificates import UnreadableCertificate, read_certificates
from tests.support.keys import credential

HOLDER = credential("idp")


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 900), st.sampled_from([" ", "\r\n", "\t", "\\n", "\u00a0"])))
)
def test_white_space_anywhere_leaves_a_certificate_the_same(breaks):
    letters = list(HOLDER.base64)
    for position, space in breaks:
        letters[position] += space
    assert [each.der for each in read_certificates("".join(letters))] == [HOLDER.der]


@settings(max_examples=1000)
@given(
    st.sampled_from([HOLDER.der, HOLDER.pem.encode()]),
    st.integers(0, 1100),
    st.integers(0, 3),
    st.binary(max_size=3),
)
def test_a_damaged_certificate_is_refused_or_is_still_a_certificate(data, position, cut, inserted):
    with suppress(UnreadableCertificate):
        for certificate in read_certificates(data[:position] + inserted + data[position + cut :]):
            assert read_certificates(certificate.pem) == (certificate,)

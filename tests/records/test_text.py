import pytest
from hypothesis import given
from hypothesis import strategies as st

from faultpin._text import decode


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Estação de Medição", "cp1252"),
        ("SUBESTAÇÃO", "cp1252"),
        ("Größe – Süd, 20 °C, µs", "cp1252"),
        ("Poste à Orléans", "cp1252"),
        ("°", "cp1252"),
        ("кВ", "cp1251"),
        ("В,А", "cp1251"),
        ("ПС Южная №2, ЗМН-1 пуск", "cp1251"),
        ("Uа,кВ,Iа,кА", "cp1251"),
        ("220kV母线I_Ua,2号主变_高压侧", "gbk"),
        ("A相", "gbk"),
        ("Ⅰ母差动动作", "gbk"),
        ("変電所の送電線の電圧と電流の記録です", "cp932"),
        *(("Süd 母线", name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
    ],
)
def test_one_name_among_plain_text_is_enough_to_tell_the_encoding(name, encoding):
    text = f"{name},relay,1999\n" + "1,VA,A,,V,0.25,0,0,-32767,32767,1,1,P\n" * 20
    assert decode(text.replace("\n", "\r\n").encode(encoding)) == text


@given(st.binary(max_size=60))
def test_any_bytes_become_text_with_plain_line_ends(data):
    assert "\r" not in decode(data)

-module(pinger).
-behaviour(gen_server).
-export([init/1, handle_call/3, handle_cast/2]).

init({_Count, Partner, _Waiter} = State) ->
    gen_server:cast(Partner, {ping, self(), 0}),
    {ok, State}.

handle_cast({pong, Count}, {Count, _Partner, Waiter} = State) ->
    Waiter ! {done, Count},
    {noreply, State};
handle_cast({pong, Returned}, {_Count, Partner, _Waiter} = State) ->
    gen_server:cast(Partner, {ping, self(), Returned}),
    {noreply, State}.

handle_call(Request, _From, State) -> {stop, {unexpected, Request}, State}.
